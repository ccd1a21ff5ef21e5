FROM python:3.11.13-slim
RUN pip install --no-cache-dir \
    mlflow==3.18.0 optuna==5.1.0 optuna-dashboard==0.21.0 psycopg2-binary==2.9.13
RUN useradd --create-home server && install --directory --owner server /srv/artifacts
USER server
WORKDIR /home/server
