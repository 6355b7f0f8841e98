# Untested: this image has not been built. From the repository's root:
#   docker build -f deploy/Dockerfile -t shuntd .
#   docker run -e SHUNTD_REQUIREPASS -p 127.0.0.1:6379:6379 -v shuntd:/data shuntd
# A configuration file and flags may follow, as they do for Redis's image.

FROM rust:1-bookworm AS build
WORKDIR /build
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN useradd --system shuntd && install -d -o shuntd -m 700 /data
COPY --from=build /usr/local/bin/shuntd /usr/local/bin/
COPY deploy/entrypoint deploy/image.conf /usr/local/lib/shuntd/
USER shuntd
WORKDIR /data
VOLUME /data
EXPOSE 6379
ENTRYPOINT ["/usr/local/lib/shuntd/entrypoint"]
