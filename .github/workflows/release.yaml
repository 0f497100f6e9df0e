name: Release
on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  # Each on a runner of its own architecture, since emulation makes the build take hours.
  linux:
    strategy:
      matrix:
        include:
          - {arch: amd64, runner: ubuntu-24.04}
          - {arch: arm64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    permissions:
      contents: read
      packages: write
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v5

      - name: Build both programs
        run: |
          docker build --build-arg WICKET_PGO=required --target binaries --output target/static .
          test "$(target/static/wicket --version)" = "wicket ${GITHUB_REF_NAME#v}"
          .ci/archive target/static target/package

      - name: Push the images of this architecture
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          registry=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}
          tag=${GITHUB_REF_NAME#v}-$ARCH
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker build --build-context binaries=target/static --target operator --push -t "$registry/wicket:$tag" .
          docker build --build-context binaries=target/static --target sidecar --push -t "$registry/wicket-sidecar:$tag" .

      - uses: actions/upload-artifact@v4
        with: {name: "linux-${{ matrix.arch }}", path: target/package}

  macos:
    strategy:
      matrix:
        runner: [macos-15, macos-15-intel]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v5

      - name: Build the command line
        run: |
          rustup toolchain install 1.95 --profile minimal
          cargo +1.95 build --locked --release --package wicket
          .ci/archive target/release target/package

      - uses: actions/upload-artifact@v4
        with: {name: "${{ matrix.runner }}", path: target/package}

  publish:
    needs: [linux, macos]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
      - uses: azure/setup-helm@v4
      - uses: actions/download-artifact@v5
        with: {path: target/package, merge-multiple: true}

      - name: Give each image one tag for both architectures
        run: |
          registry=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          for name in wicket wicket-sidecar; do
            image=$registry/$name:${GITHUB_REF_NAME#v}
            docker buildx imagetools create --tag "$image" "$image-amd64" "$image-arm64"
          done

      - name: Push the chart, and publish the archives
        run: |
          registry=ghcr.io/${GITHUB_REPOSITORY_OWNER,,}
          sed -i "s|image: wicket|image: $registry/wicket|" charts/wicket/values.yaml
          helm package charts/wicket --destination target/package
          (cd target/package && sha256sum ./*.tar.gz ./*.tgz >SHA256SUMS)
          helm push "target/package/wicket-${GITHUB_REF_NAME#v}.tgz" "oci://$registry/charts"
          gh release create "$GITHUB_REF_NAME" target/package/* --notes-file CHANGELOG.md
