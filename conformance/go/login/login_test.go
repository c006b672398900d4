// Package login runs etcd's Go client against a store that asks for a user name and password.
package login

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"strongkv/conformance/target"
)

func connect(t *testing.T, user, password string) (*clientv3.Client, error) {
	config := target.Config(t)
	config.Username, config.Password = user, password
	client, err := clientv3.New(config)
	if err == nil {
		t.Cleanup(func() { client.Close() })
	}
	return client, err
}

func TestUserWritesWatchesAndLocks(t *testing.T) {
	ctx := target.Context(t)
	client, err := connect(t, target.Setting(t, "STORE_USER"), target.Setting(t, "STORE_PASSWORD"))
	require.NoError(t, err)
	put, err := client.Put(ctx, t.Name(), "mine")
	require.NoError(t, err)
	seen := <-client.Watch(ctx, t.Name(), clientv3.WithRev(put.Header.Revision))
	require.NoError(t, seen.Err())
	require.Len(t, seen.Events, 1)
	require.Equal(t, "mine", string(seen.Events[0].Kv.Value))

	session, err := concurrency.NewSession(client)
	require.NoError(t, err)
	require.NoError(t, concurrency.NewMutex(session, t.Name()).Lock(ctx))
	require.NoError(t, session.Close())
}

func TestWrongPasswordIsRefused(t *testing.T) {
	_, err := connect(t, target.Setting(t, "STORE_USER"), "mistyped")
	require.ErrorIs(t, err, rpctypes.ErrAuthFailed)
}

func TestNoUserIsRefused(t *testing.T) {
	client, err := connect(t, "", "")
	require.NoError(t, err)
	_, err = client.Put(target.Context(t), t.Name(), "")
	require.ErrorIs(t, err, rpctypes.ErrUserEmpty)
}
