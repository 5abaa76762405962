"""Flags in, a result out."""
