# Just what .dockerignore lets into a build, so that a test can look at it.
FROM scratch
COPY . /
