"""Extended light under the soft model: a whole image in the place of one planet."""
