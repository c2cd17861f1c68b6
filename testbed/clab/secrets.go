package clab

import (
	"fmt"
	"strings"
)

// The APIs need TLS and a user, because controllers call agents and each other.
// The lab's files hold no secret: the first deployment makes one certificate and
// one token, which every container shares.

// SecretsDir is where each container sees the lab's folder "secrets".
const SecretsDir = "/run/secrets"

// SecretsScript fills SecretsDir. The first controller runs it.
const SecretsScript = ConfigDir + "/secrets.sh"

const (
	certFile  = SecretsDir + "/cert.pem"
	keyFile   = SecretsDir + "/key.pem"
	tokenFile = SecretsDir + "/token"

	apiPort = 8479
)

// ClientEnvironment lets mpte's clients use the controller of their own container.
func ClientEnvironment() []string {
	return []string{"MPTE_CA=" + certFile, "MPTE_TOKEN_FILE=" + tokenFile}
}

type accessKeys struct {
	Cert  string     `yaml:"cert"`
	Key   string     `yaml:"key"`
	Users []userKeys `yaml:"users"`
}

type userKeys struct {
	Name      string `yaml:"name"`
	Role      string `yaml:"role"`
	TokenFile string `yaml:"token-file"`
}

type credentialKeys struct {
	CA        string `yaml:"ca"`
	TokenFile string `yaml:"token-file"`
}

type agentsKeys struct {
	Addresses   map[string]string `yaml:"addresses"`
	Credentials credentialKeys    `yaml:"credentials"`
}

var (
	labAccess      = accessKeys{Cert: certFile, Key: keyFile, Users: []userKeys{{Name: "lab", Role: "read-write", TokenFile: tokenFile}}}
	labCredentials = credentialKeys{CA: certFile, TokenFile: tokenFile}
)

func (l *Lab) secretsScript() []byte {
	names := []string{"IP:127.0.0.1"}
	for _, c := range l.Containers() {
		if c.Role == "controller" || c.Role == "agent" {
			names = append(names, "IP:"+c.Management.String())
		}
	}
	return fmt.Appendf(nil, `# Makes the lab's certificate and token, unless an earlier deployment did.
set -eu
[ ! -e %[1]s ] || exit 0
umask 077
openssl req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=mpte-lab \
	-keyout %[2]s -out %[3]s -addext basicConstraints=critical,CA:TRUE \
	-addext subjectAltName=%[4]s
# The token comes last, since the other containers wait for it.
openssl rand -hex -out %[1]s.new 32
mv %[1]s.new %[1]s
`, tokenFile, keyFile, certFile, strings.Join(names, ","))
}
