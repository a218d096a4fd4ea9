# One pod on the embedded log, for trying Hookline out.
existingSecret: hookline
persistence:
  size: 2Gi
