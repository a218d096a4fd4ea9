# Today's image with a released binary, which is built already.
FROM localhost/hookline:today
COPY hookline /usr/local/bin/hookline
