// Package tun joins a data plane in user space to the host's IP traffic,
// through a TUN device. It works on Linux only.
package tun
