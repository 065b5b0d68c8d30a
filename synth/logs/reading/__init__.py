"""From a file or a pipe to rows of numbers under the model's names. `reader` is the way in."""
