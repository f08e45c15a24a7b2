from experts.search import Search as Bcd
