"""Queries, through DB-API drivers, SQLAlchemy and DuckDB."""
