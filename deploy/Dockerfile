# Build from the repository's root: docker build -f deploy/Dockerfile -t fieldscope .
ARG BUILD_IMAGE=rust:1.95-bookworm

FROM ${BUILD_IMAGE} AS build
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /src
COPY . .
# `true` takes the binary from the archive that `make dist` left in dist/. Otherwise DuckDB is
# compiled here, which takes about an hour on two cores.
ARG PREBUILT=false
RUN if [ "$PREBUILT" = true ]; then \
        mkdir /tmp/bin && tar -xzf dist/fieldscope-*-linux-"$(uname -m)".tar.gz -C /tmp/bin --strip-components 1 \
            && install -Dm 644 -t /image/usr/share/doc/fieldscope /tmp/bin/LICENSE-THIRD-PARTY.yml; \
    else \
        cargo install --locked --path collector --root /tmp && strip /tmp/bin/fieldscope; \
    fi \
    && install -D /tmp/bin/fieldscope /image/usr/bin/fieldscope \
    && ldd /image/usr/bin/fieldscope > /tmp/libraries \
    && grep -o '/[^ ]*' /tmp/libraries > /tmp/paths \
    && xargs -a /tmp/paths cp --dereference --parents --target-directory /image \
    && install -Dm 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
    && install -Dm 644 -t /image/usr/share/doc/fieldscope LICENSE LICENSE-APACHE LICENSE-MIT \
    && install -dm 1777 /image/tmp \
    && install -d /volume/data

# The binary, the C and C++ runtimes that it links, and root certificates. There is no shell.
FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /volume /
USER 65532:65532
ENV PATH=/usr/bin \
    FIELDSCOPE_DATA=/data \
    FIELDSCOPE_GRPC=0.0.0.0:4317 \
    FIELDSCOPE_HTTP=0.0.0.0:4318 \
    FIELDSCOPE_UI=0.0.0.0:4380
EXPOSE 4317 4318 4380
VOLUME /data
ENTRYPOINT ["/usr/bin/fieldscope"]
CMD ["serve"]
