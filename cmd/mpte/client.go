package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

const (
	defaultAPI        = "127.0.0.1:8479"
	resumeTimeout     = 20 * time.Second
	resumeInterval    = 250 * time.Millisecond
	completionTimeout = 2 * time.Second
)

type apiClient = mptev1connect.ControllerServiceClient

// apiAddress is where a lab listens and where clients connect.
func apiAddress(cmd *cobra.Command) string {
	flag, _ := cmd.Flags().GetString("api")
	return cmp.Or(flag, os.Getenv("MPTE_API"), defaultAPI)
}

// addAPIFlags adds the flags that say how to reach a controller. None takes a secret, which ps would show.
func addAPIFlags(flags *pflag.FlagSet) {
	flags.String("api", "", "the controller's API, as `HOST:PORT` or a URL (default $MPTE_API, or "+defaultAPI+")")
	flags.String("token-file", "", "read the API token from `FILE` (default $MPTE_TOKEN_FILE, or the token in $MPTE_TOKEN)")
	flags.String("ca", "", "trust the API's certificate if this PEM `FILE` signs it (default $MPTE_CA, or the system's)")
	flags.String("cert", "", "the client certificate, a PEM `FILE` (default $MPTE_CERT)")
	flags.String("key", "", "its private key, a PEM `FILE` (default $MPTE_KEY)")
}

func apiCredentials(cmd *cobra.Command) guard.Credentials {
	setting := func(name, variable string) string {
		flag, _ := cmd.Flags().GetString(name)
		return cmp.Or(flag, os.Getenv(variable))
	}
	c := guard.Credentials{
		CA: setting("ca", "MPTE_CA"), Cert: setting("cert", "MPTE_CERT"), Key: setting("key", "MPTE_KEY"),
		TokenFile: setting("token-file", "MPTE_TOKEN_FILE"),
	}
	if c.TokenFile == "" && os.Getenv("MPTE_TOKEN") != "" {
		c.TokenEnv = "MPTE_TOKEN"
	}
	return c
}

// apiHTTP returns a client for the API port, and its base URL. Calls in cmd's
// context then carry the login name, for the record of changes.
func apiHTTP(cmd *cobra.Command) (*http.Client, string, error) {
	credentials := apiCredentials(cmd)
	url, err := credentials.URL(apiAddress(cmd))
	if err != nil {
		return nil, "", badInput(err)
	}
	if login := cmp.Or(os.Getenv("SUDO_USER"), os.Getenv("USER")); login != "" && cmd.Context() != nil {
		cmd.SetContext(guard.WithCaller(cmd.Context(), guard.Caller{Name: login, Role: guard.ReadWrite}))
	}
	client, err := credentials.Client()
	return client, url, badInput(err)
}

// withAPI makes the RunE of a command that calls the controller.
func withAPI(run func(cmd *cobra.Command, api apiClient, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, url, err := apiHTTP(cmd)
		if err != nil {
			return err
		}
		defer client.CloseIdleConnections()
		return apiError(cmd, run(cmd, mptev1connect.NewControllerServiceClient(client, url), args))
	}
}

// resume runs a stream again if a restart or a change of leader breaks it. The
// stream calls heard for each message, and is given up after resumeTimeout with none.
func resume(ctx context.Context, stream func(heard func()) error) error {
	var broken time.Time
	for {
		err := stream(func() { broken = time.Time{} })
		call, isCall := errors.AsType[*connect.Error](err)
		if !isCall || connect.IsWireError(call) && call.Code() != connect.CodeUnavailable {
			return err
		}
		if broken.IsZero() {
			broken = time.Now()
		} else if time.Since(broken) > resumeTimeout {
			return err
		}
		if !idle.Sleep(ctx, resumeInterval) {
			return err
		}
	}
}

// apiError words the error of a call for the operator and gives it an exit status. Other errors pass unchanged.
func apiError(cmd *cobra.Command, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fmt.Errorf("no controller answers at %s (%w): start one, or point --api or MPTE_API at it", apiAddress(cmd), op.Err)
	}
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("the certificate at %s is not trusted (%w): check the address, and --ca or MPTE_CA", apiAddress(cmd), untrusted.Err)
	}
	if errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("%s does not speak TLS: begin the address with http://, or unset --ca and MPTE_CA", apiAddress(cmd))
	}
	call, ok := errors.AsType[*connect.Error](err)
	switch {
	case !ok:
		return err
	case cmd.Context().Err() != nil:
		return errors.New("interrupted; the controller carries on with what it has accepted")
	case call.Code() == connect.CodeUnauthenticated:
		return fmt.Errorf("%s: give --token-file or MPTE_TOKEN, or --cert and --key", call.Message())
	case !connect.IsWireError(call) && strings.HasSuffix(call.Message(), "400 Bad Request"):
		return fmt.Errorf("%s refused plain HTTP: give --ca or MPTE_CA, or begin the address with https://", apiAddress(cmd))
	case !connect.IsWireError(call):
		return fmt.Errorf("the call to the controller at %s failed: %s", apiAddress(cmd), call.Message())
	case call.Code() == connect.CodeInvalidArgument || call.Code() == connect.CodeNotFound:
		return badInput(errors.New(call.Message()))
	}
	return errors.New(call.Message())
}

// completeNames completes live names of the given kinds: "tunnels", "nodes" or "links".
func completeNames(kinds ...string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, prefix string) ([]cobra.Completion, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(context.Background(), completionTimeout)
		defer cancel()
		client, url, err := apiHTTP(cmd)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		var matches []cobra.Completion
		for _, kind := range kinds {
			for _, name := range liveNames(ctx, mptev1connect.NewControllerServiceClient(client, url), kind) {
				// Some shells expand what they are offered, and a peer chooses a node's name.
				if strings.HasPrefix(name, prefix) && name == safe(name) && !strings.ContainsAny(name, "$`\\\"';&|<>(){}*?!") {
					matches = append(matches, name)
				}
			}
		}
		return matches, cobra.ShellCompDirectiveNoFileComp
	}
}

// liveNames returns none if the controller does not answer.
func liveNames(ctx context.Context, api apiClient, kind string) (names []string) {
	if kind == "tunnels" {
		list, _ := api.ListTunnels(ctx, &pb.ListTunnelsRequest{Brief: true})
		for _, t := range list.GetTunnels() {
			names = append(names, t.GetName())
		}
		return names
	}
	network, _ := api.GetTopology(ctx, &pb.GetTopologyRequest{})
	if kind == "nodes" {
		for _, n := range network.GetTopology().GetNodes() {
			names = append(names, n.GetName())
		}
		return names
	}
	seen := map[string]bool{}
	for _, l := range network.GetTopology().GetLinks() {
		if !seen[l.GetName()] {
			names, seen[l.GetName()] = append(names, l.GetName()), true
		}
	}
	return names
}
