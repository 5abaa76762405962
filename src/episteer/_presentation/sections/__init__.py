"""One file for each part of a study, giving its blocks to every output."""
