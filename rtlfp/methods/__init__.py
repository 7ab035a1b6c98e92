"""The measures themselves, as functions on arrays. The live and the paper forms share them."""
