"""Runs, artifacts and logged models. The only importer of MLflow."""
