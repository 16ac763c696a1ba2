"""From a summary to an answer: the estimate M̃, its solvers and its error."""
