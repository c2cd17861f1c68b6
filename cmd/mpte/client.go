package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/proto/mpte/v1/mptev1connect"
)

const (
	defaultAPI        = "127.0.0.1:8479"
	dialTimeout       = 5 * time.Second
	completionTimeout = 2 * time.Second
)

type apiClient = mptev1connect.ControllerServiceClient

// apiAddress is where a lab listens and where clients connect.
func apiAddress(cmd *cobra.Command) string {
	flag, _ := cmd.Flags().GetString("api")
	return cmp.Or(flag, os.Getenv("MPTE_API"), defaultAPI)
}

// apiHTTP returns a client for the API port, and its base URL. It ignores HTTP_PROXY.
func apiHTTP(cmd *cobra.Command) (*http.Client, string, error) {
	scheme, address, isURL := strings.Cut(strings.TrimSuffix(apiAddress(cmd), "/"), "://")
	if !isURL {
		scheme, address = "http", scheme
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil || port == "" || scheme != "http" && scheme != "https" {
		return nil, "", badInput(fmt.Errorf("the API address %q is not HOST:PORT", apiAddress(cmd)))
	}
	transport := &http.Transport{DialContext: (&net.Dialer{Timeout: dialTimeout}).DialContext, TLSHandshakeTimeout: dialTimeout}
	return &http.Client{Transport: transport}, scheme + "://" + net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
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

// apiError words the error of a call for the operator and gives it an exit status. Other errors pass unchanged.
func apiError(cmd *cobra.Command, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fmt.Errorf("no controller answers at %s (%w): start one, or point --api or MPTE_API at it", apiAddress(cmd), op.Err)
	}
	call, ok := errors.AsType[*connect.Error](err)
	switch {
	case !ok:
		return err
	case cmd.Context().Err() != nil:
		return errors.New("interrupted; the controller carries on with what it has accepted")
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
