"""Our models inside scikit-learn and Surprise."""
