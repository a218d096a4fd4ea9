apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: 10.244.0.1
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /var/lib/flex
clusterDNS: [10.244.0.1]
clusterDomain: cluster.local
resolvConf: ""
# It may make no cgroups, so no limit on CPU or memory is enforced.
featureGates: {KubeletInUserNamespace: true}
cgroupDriver: cgroupfs
cgroupsPerQOS: false
enforceNodeAllocatable: []
failSwapOn: false
# Only the node's own network reaches it.
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
# The disk is the machine's, which may be nearly full, and no image could be pulled again.
imageGCHighThresholdPercent: 100
evictionHard: {nodefs.available: 100Mi}
