# `make .env` writes a random password; `docker compose up` then starts everything.
x-python-service: &python-service
  build: server
  restart: unless-stopped
  environment:
    PGHOST: postgres
    PGUSER: vaessl
    PGPASSWORD: ${POSTGRES_PASSWORD:?run `make .env` first, or set POSTGRES_PASSWORD}
    MLFLOW_DISABLE_TELEMETRY: "true"
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
  depends_on:
    postgres:
      condition: service_healthy

x-health-timing: &health-timing
  interval: 10s
  timeout: 5s
  retries: 12

services:
  postgres:
    image: postgres:17.6
    restart: unless-stopped
    environment:
      POSTGRES_USER: vaessl
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run `make .env` first, or set POSTGRES_PASSWORD}
      POSTGRES_DB: mlflow
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./server/optuna.sql:/docker-entrypoint-initdb.d/optuna.sql:ro
    healthcheck:
      <<: *health-timing
      # Over TCP, which the temporary server that runs optuna.sql does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, vaessl, --dbname, mlflow]

  mlflow:
    <<: *python-service
    command: >-
      mlflow server --host 0.0.0.0 --port 5000 --workers 2
      --backend-store-uri postgresql+psycopg2:///mlflow
      --artifacts-destination /srv/artifacts
      --allowed-hosts localhost:5000,127.0.0.1:5000,mlflow:5000
    ports: ["127.0.0.1:5000:5000"]
    volumes:
      - artifacts:/srv/artifacts
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:5000/health')"]

  optuna-dashboard:
    <<: *python-service
    # The dashboard does not create Optuna's tables, so listing the studies does that first.
    command: >-
      sh -c "optuna study-names --storage postgresql+psycopg2:///optuna &&
      exec optuna-dashboard postgresql+psycopg2:///optuna --host 0.0.0.0 --port 8080"
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *health-timing
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/api/studies')"]

volumes:
  database:
  artifacts:
