module hookline/examples

go 1.22
