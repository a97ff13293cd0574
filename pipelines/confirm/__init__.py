"""What `pft confirm` does, apart from talking: drafts of layouts, answers, and what they give."""
