package storage

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/utils/clock"

	"strongkv/conformance/target"
)

// The suite takes it for granted that stored values start with this.
const valuePrefix = "test!"

// Compactors take turns by this key's version, and announce their revision in it.
const compactionKey = "compact_rev_key"

var pods = schema.GroupResource{Resource: "pods"}

// fixture is Kubernetes' etcd3 storage over an emptied store, with the hooks that the suite asks for.
type fixture struct {
	storage.Interface
	*swappableTransformer
	client *kubernetes.Client
	codec  *breakableCodec
	reads  *suite.KVRecorder
	lists  *suite.KubernetesRecorder
}

func newFixture(ctx context.Context, t *testing.T, prefix string) *fixture {
	client, err := kubernetes.New(target.Config(t))
	require.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	_, err = client.KV.Delete(ctx, "", clientv3.WithPrefix())
	require.NoError(t, err)

	f := &fixture{client: client, codec: &breakableCodec{Codec: podCodec(t)}, swappableTransformer: newTransformer()}
	f.lists = suite.NewKubernetesRecorder(client.Kubernetes)
	f.reads = suite.NewKVRecorder(client.KV, f.lists)
	client.Kubernetes, client.KV = f.lists, f.reads

	// With no interval it compacts nothing, and only follows the compactions of others.
	compactor := etcd3.NewCompactor(client.Client, 0, clock.RealClock{}, nil)
	t.Cleanup(compactor.Stop)
	// A lease is reused for a minute by default, which is longer than the suite waits for a key to go.
	leases := etcd3.NewDefaultLeaseManagerConfig()
	leases.ReuseDurationSeconds = 1
	versioner := storage.APIObjectVersioner{}
	store, err := etcd3.New(client, compactor, f.codec,
		func() runtime.Object { return &example.Pod{} }, func() runtime.Object { return &example.PodList{} },
		prefix, "/pods/", pods, f.swappableTransformer, leases, etcd3.NewDefaultDecoder(f.codec, versioner), versioner)
	require.NoError(t, err)
	t.Cleanup(store.Close)
	f.Interface = store
	return f
}

func podCodec(t *testing.T) runtime.Codec {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	builder := runtime.NewSchemeBuilder(example.AddToScheme, examplev1.AddToScheme)
	require.NoError(t, builder.AddToScheme(scheme))
	return apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion)
}

// checkStored reads a key past the storage layer. It must hold a pod, whose version is left to the key's revision.
func (f *fixture) checkStored(ctx context.Context, t *testing.T, key string) {
	answer, err := f.client.KV.Get(ctx, key)
	require.NoError(t, err)
	require.Len(t, answer.Kvs, 1)
	var pod example.Pod
	require.NoError(t, runtime.DecodeInto(f.codec, answer.Kvs[0].Value[len(valuePrefix):], &pod))
	require.NotEmpty(t, pod.Name)
	require.Empty(t, pod.ResourceVersion)
}

// checkListCost holds a list to the objects that it needed, and to pages that double until they have covered those.
// A store that gave short pages, or a wrong `more`, would cost further calls.
func (f *fixture) checkListCost(t *testing.T, pageSize, objects uint64) {
	require.Equal(t, objects, f.base.GetReadsAndReset(), "objects decoded")
	calls := uint64(1)
	for covered := uint64(1); pageSize > 0 && covered < objects; calls++ {
		covered += pageSize << calls
	}
	require.Equal(t, calls, f.reads.GetReadsAndReset()+f.reads.GetStreamReadsAndReset(), "calls to the store")
}

func (f *fixture) advanceRevision(ctx context.Context, t *testing.T) int64 {
	answer, err := f.client.KV.Put(ctx, "outside-the-pods", "")
	require.NoError(t, err)
	return answer.Header.Revision
}

// compact does as another apiserver's compactor would, and waits until this storage has heard of it.
func (f *fixture) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	require.NoError(t, err)
	last, err := f.client.KV.Get(ctx, compactionKey)
	require.NoError(t, err)
	var turn int64
	if len(last.Kvs) > 0 {
		turn = last.Kvs[0].Version
	}
	_, _, _, err = etcd3.Compact(ctx, f.client.Client, turn, revision)
	require.NoError(t, err)
	require.Eventually(t, func() bool { return f.CompactRevision() == revision }, time.Minute, 20*time.Millisecond)
}

func (f *fixture) podKeys(ctx context.Context) (keys []string, err error) {
	answer, err := f.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	for _, entry := range answer.Kvs {
		keys = append(keys, string(entry.Key))
	}
	return keys, nil
}
