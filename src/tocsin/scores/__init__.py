"""Row -> how unusual it is. A file a method, behind the `Scorer` protocol."""
