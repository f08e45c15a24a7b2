from experts.search import Search as Admm
