# Targets: `operator` and `sidecar`. To use programs built elsewhere, pass `--build-context binaries=DIR`.
FROM rust:1.95-bookworm AS build
# For profile-guided optimisation. This LLVM is rustc's. Without these the build is a plain one, and says so.
RUN (apt-get update && apt-get install -y --no-install-recommends llvm-22 nghttp2-client nginx-light) || true
WORKDIR /source
COPY . .
ARG WICKET_PGO
RUN .ci/build-static /out

FROM scratch AS binaries
COPY --from=build /out/wicket /out/wicket-sidecar /

FROM scratch AS sidecar
COPY --from=binaries /wicket-sidecar /wicket-sidecar
USER 65532:65532
ENTRYPOINT ["/wicket-sidecar"]

FROM scratch AS operator
COPY --from=binaries /wicket /wicket
USER 65532:65532
ENV PATH=/
ENTRYPOINT ["/wicket"]
