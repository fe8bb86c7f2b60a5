"""What explains a portfolio once it is found: the account before it, where its risk is, and what its limits cost."""
