// Package server runs the three roles: [Controller], [Agent] and [Reflector].
// Each is built from a config, which may be loaded from a file, and runs until its context ends.
package server
