package server

import "github.com/mpte-sr/gobgp-mpte/internal/yamlfile"

// ConfigSchemas returns the JSON Schema of each role's configuration file, by the role's name.
func ConfigSchemas() map[string][]byte {
	return map[string][]byte{
		"controller": yamlfile.Schema("mpte controller configuration", controllerFile{}),
		"agent":      yamlfile.Schema("mpte agent configuration", AgentConfig{}),
		"reflector":  yamlfile.Schema("mpte reflector configuration", ReflectorConfig{}),
	}
}
