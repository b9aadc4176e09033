"""A policy run over users' own sequences."""
