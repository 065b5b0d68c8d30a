"""HTML, Markdown and plots from saved results. Imports neither `synth` nor `verify`."""
