# From the root of the repository: docker build --file examples/deploy/Dockerfile --tag wrack:0.2.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path host --root /usr/local

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /usr/local/bin/wrack /usr/local/bin/
COPY examples/deploy/wrack.toml /app/
RUN install --directory --owner 10000 /var/lib/wrack
USER 10000
VOLUME /var/lib/wrack
EXPOSE 8080 8081
# A folder inside the volume, since the host refuses one that others can write to.
CMD ["wrack", "serve", "/app", "--state", "/var/lib/wrack/state"]
