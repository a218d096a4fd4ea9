# From the repository's root: docker build --file deploy/Dockerfile --tag hookline .

FROM rust:1.95-trixie AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release --package hookline \
    && install -D target/release/hookline /out/hookline \
    && mkdir /out/data

# The same Debian as above. It has glibc, OpenSSL and the CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian13:nonroot
LABEL org.opencontainers.image.title="Hookline" \
      org.opencontainers.image.description="An event-sourced webhook dispatcher" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /out/hookline /usr/local/bin/hookline
COPY --from=build --chown=65532:65532 /out/data /var/lib/hookline
COPY deploy/image.toml /etc/hookline/hookline.toml
USER 65532:65532
WORKDIR /var/lib/hookline
# A file rather than variables, which would win over the settings file that `--config` names.
ENV HOOKLINE_CONFIG=/etc/hookline/hookline.toml
EXPOSE 8080 9090
ENTRYPOINT ["hookline"]
CMD ["serve"]
