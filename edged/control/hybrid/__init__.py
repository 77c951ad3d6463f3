"""Several stores on one DC bus. A site with one bank never enters this package."""
