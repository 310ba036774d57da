# FIELDSCOPE_READ_TOKEN=choose-one docker compose -f deploy/compose.yaml up
# The first run compiles DuckDB, which takes about an hour on two cores.
services:
  fieldscope:
    image: fieldscope
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      FIELDSCOPE_READ_TOKEN: ${FIELDSCOPE_READ_TOKEN:?set the token that signs you in to the dashboard}
    # Other services in this file send to http://fieldscope:4318. Set FIELDSCOPE_INGEST_TOKEN
    # before you publish these ports beyond this machine.
    ports:
      - 127.0.0.1:4317:4317
      - 127.0.0.1:4318:4318
      - 127.0.0.1:4380:4380
    volumes:
      - data:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    mem_limit: 2g
    stop_grace_period: 60s
    restart: unless-stopped
    healthcheck:
      test: [CMD, fieldscope, sql, SELECT 1]
      interval: 30s
      start_period: 60s

volumes:
  data:
