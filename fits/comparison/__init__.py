"""Fits side by side: models against models, engine against engine, and joint against separate."""
