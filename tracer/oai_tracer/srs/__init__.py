"""Times of arrival from what a gNB says about SRS: its own values and its channel estimates."""
