"""Labels in, labels out: `fit`, and the model that it returns. Private."""
