//go:build !soak

package rollout_test

const defaultSeeds = 300
