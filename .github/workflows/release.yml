name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - name: Check that the tag is the version of the crates and of the Python agent
        run: |
          grep --fixed-strings --line-regexp "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
          grep --fixed-strings --line-regexp "version = \"${GITHUB_REF_NAME#v}\"" agent/python/pyproject.toml

  ci:
    needs: version
    uses: ./.github/workflows/ci.yml

  packages:
    needs: version
    strategy:
      matrix:
        include:
          # These containers have glibc 2.28, so that the binary also runs on older systems.
          - { runner: ubuntu-24.04, manylinux: manylinux_2_28_x86_64 }
          - { runner: ubuntu-24.04-arm, manylinux: manylinux_2_28_aarch64 }
          - { runner: macos-15-intel }
          - { runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    container: ${{ matrix.manylinux && format('{0}/{1}', vars.MANYLINUX_IMAGES, matrix.manylinux) || '' }}
    timeout-minutes: 240
    steps:
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@1.95.0
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - if: matrix.manylinux
        run: echo /opt/python/cp312-cp312/bin >> "$GITHUB_PATH"
      - run: make dist
      - run: make test-dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.runner }}
          path: dist/

  # Nothing is published until every platform has built and every check has passed.
  publish:
    needs: [ci, packages]
    runs-on: ubuntu-latest
    environment: release
    permissions:
      contents: write
      packages: write
      id-token: write
    steps:
      - uses: actions/checkout@v4
      # Each platform brings the same npm launcher, so the artifacts are copied together one by one.
      - uses: actions/download-artifact@v4
        with:
          path: ${{ runner.temp }}/artifacts
      - run: mkdir dist && for folder in "$RUNNER_TEMP"/artifacts/*; do cp "$folder"/* dist; done
      - name: Name the version and the registry
        env:
          REGISTRY: ${{ vars.IMAGE_REGISTRY }}
        run: |
          {
            echo "VERSION=${GITHUB_REF_NAME#v}"
            echo "IMAGE=$REGISTRY/${GITHUB_REPOSITORY,,}"
            echo "CHARTS=oci://$REGISTRY/${GITHUB_REPOSITORY_OWNER,,}/charts"
          } >> "$GITHUB_ENV"

      - name: Build the Python agent
        run: pipx run build --wheel --outdir dist agent/python
      - name: Package the chart, with this release's image as its default
        run: |
          sed -i "s|^  repository: fieldscope$|  repository: $IMAGE|" deploy/helm/fieldscope/values.yaml
          helm package deploy/helm/fieldscope --version "$VERSION" --app-version "$VERSION" --destination chart

      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.IMAGE_REGISTRY }}
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Push the image, made from the archives' binaries
        run: >
          docker buildx build --file deploy/Dockerfile --build-arg PREBUILT=true
          --platform linux/amd64,linux/arm64 --tag "$IMAGE:$VERSION" --push .
      - name: Push the chart
        run: helm push chart/*.tgz "$CHARTS"

      - run: mkdir wheels && cp dist/*.whl wheels
      - uses: pypa/gh-action-pypi-publish@release/v1
        with:
          packages-dir: wheels

      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - name: Publish to npm, the launcher after the binaries that it depends on
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          for package in ./dist/fieldscope-{linux,darwin}-*.tgz "./dist/fieldscope-$VERSION.tgz"; do
            npm publish "$package"
          done

      - name: Create the GitHub release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          awk '/^## /{ section++; next } section == 1' CHANGELOG.md > notes.md
          gh release create "$GITHUB_REF_NAME" --verify-tag --notes-file notes.md dist/*
