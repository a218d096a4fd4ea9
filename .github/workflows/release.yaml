# A tag such as v0.1.0 publishes the image, the chart and the archives, under this repository's own name.
name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

jobs:
  names:
    runs-on: ubuntu-24.04
    timeout-minutes: 5
    outputs:
      version: ${{ steps.names.outputs.version }}
      image: ${{ steps.names.outputs.image }}
      charts: ${{ steps.names.outputs.charts }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - id: names
        run: deploy/release/names.sh "$GITHUB_REPOSITORY" "$GITHUB_REF_NAME" >>"$GITHUB_OUTPUT"

  test:
    needs: names
    uses: ./.github/workflows/test.yaml

  # Each architecture is built on a machine of its own, since emulating the compiler would take hours.
  build:
    needs: [names, test]
    strategy:
      matrix:
        include:
          - {architecture: amd64, runner: ubuntu-24.04}
          - {architecture: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 120
    permissions:
      contents: read
      packages: write
    env:
      IMAGE: ${{ needs.names.outputs.image }}
      VERSION: ${{ needs.names.outputs.version }}
      ARCHITECTURE: ${{ matrix.architecture }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          cache: false
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - name: Build the archive and the chart, and run the demo from the archive
        run: |
          make dist
          tar --extract --file dist/*.tar.gz --directory "$RUNNER_TEMP" --strip-components 1
          "$RUNNER_TEMP/hookline" demo --once
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Build the image, and run the demo in it
        run: |
          docker buildx build --file deploy/Dockerfile --tag "$IMAGE:$VERSION-$ARCHITECTURE" --sbom true --push \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" \
            --label "org.opencontainers.image.version=$VERSION" .
          docker run --rm --read-only --tmpfs /tmp "$IMAGE:$VERSION-$ARCHITECTURE" demo --once
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.architecture }}
          path: dist/
          if-no-files-found: error

  publish:
    needs: [names, build]
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
      packages: write
    env:
      IMAGE: ${{ needs.names.outputs.image }}
      VERSION: ${{ needs.names.outputs.version }}
      CHARTS: ${{ needs.names.outputs.charts }}
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          cache: false
      - uses: actions/download-artifact@v4
        with:
          path: built
      - name: Gather the archives, and add the SBOM and the checksums
        run: |
          mkdir dist
          cp built/*/*.tar.gz "built/amd64/hookline-$VERSION.tgz" dist/
          deploy/release/describe.sh "$VERSION" dist
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - name: Publish the image for both architectures
        run: docker buildx imagetools create --tag "$IMAGE:$VERSION" "$IMAGE:$VERSION-amd64" "$IMAGE:$VERSION-arm64"
      - name: Publish the chart
        run: |
          helm=$(tests/tool.sh helm)
          "$helm" registry login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          "$helm" push "dist/hookline-$VERSION.tgz" "oci://$CHARTS"
      - name: Publish the files
        run: |
          is_candidate=false
          if [[ $VERSION == *-* ]]; then is_candidate=true; fi
          gh release create "$GITHUB_REF_NAME" dist/* --verify-tag --notes-file CHANGELOG.md --prerelease="$is_candidate"
