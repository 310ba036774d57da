name: Fieldscope check
description: Runs your tests, and fails on a new N+1 or cross-region fan-out, with an annotation on its line of code.
branding:
  icon: search
  color: purple

inputs:
  run:
    description: The shell command that runs your instrumented tests, such as `npm test`.
    required: true
  baseline:
    description: The file of findings to allow, from `fieldscope check --update-baseline`.
    default: ""
  working-directory:
    description: The folder in which the command runs, and from which the baseline's path starts.
    default: .

runs:
  using: composite
  steps:
    - run: '"$GITHUB_ACTION_PATH/packaging/action"'
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_RUN: ${{ inputs.run }}
        INPUT_BASELINE: ${{ inputs.baseline }}
        ACTION_REPOSITORY: ${{ github.action_repository || github.repository }}
