// Package server runs the three roles: [Controller], [Agent] and [Reflector].
// Each is built from a config, which may be loaded from a file, and runs until its context ends.
//
// A config's At and Position fields hold its place in the file, for error
// messages. A program that builds a config leaves them zero. They,
// [ControllerConfig].Overlay and [Agent.LabNode] have types that are internal
// to this module, and may change in any release.
package server
