import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { files: ["ui/assets/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["tests/browser/**/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  { files: ["tests/clients/**/*.cjs", "packaging/**/*.cjs"], languageOptions: { globals: globals.node } },
];
