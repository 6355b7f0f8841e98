# Untested: this image has not been built. From the repository's root:
#   docker build -f deploy/Dockerfile -t shuntd .
#   docker run -e SHUNTD_REQUIREPASS -p 127.0.0.1:6379:6379 -v shuntd:/data shuntd

FROM rust:1-bookworm AS build
WORKDIR /build
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN useradd --system shuntd && install -d -o shuntd -m 700 /data
COPY --from=build /usr/local/bin/shuntd /usr/local/bin/
USER shuntd
VOLUME /data
EXPOSE 6379
# Protected mode refuses clients outside the container until there is a password.
ENTRYPOINT ["shuntd", "--dir", "/data", "--bind", "* -::*"]
