//go:build !soak

package system

const kills = 3
