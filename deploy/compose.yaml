# Untested: this has not been run. Three members on one host, for trying a failover.
#   openssl rand -hex 32 > deploy/group-secret
#   SHUNTD_REQUIREPASS=... docker compose -f deploy/compose.yaml up
# The containers' user must be able to read that file.
# Clients on the host use any of the ports 6379 to 6381. Those in this network can also use the
# Sentinels a:26379, b:26379 and c:26379.

x-member: &member
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    SHUNTD_REQUIREPASS: ${SHUNTD_REQUIREPASS:?give a password}
  secrets: [group-secret]
  restart: unless-stopped
  entrypoint:
    - /usr/local/lib/shuntd/entrypoint
    - --members
    - a:6379,b:6379,c:6379
    - --group-secret-file
    - /run/secrets/group-secret
    - --sentinel-port
    - "26379"

services:
  a:
    <<: *member
    command: [--announce, "a:6379"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["a:/data"]
  b:
    <<: *member
    command: [--announce, "b:6379"]
    ports: ["127.0.0.1:6380:6379"]
    volumes: ["b:/data"]
  c:
    <<: *member
    command: [--announce, "c:6379"]
    ports: ["127.0.0.1:6381:6379"]
    volumes: ["c:/data"]

volumes:
  a:
  b:
  c:

secrets:
  group-secret:
    file: group-secret
