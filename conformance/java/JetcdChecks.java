import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.etcd.jetcd.ByteSequence;
import io.etcd.jetcd.Client;
import io.etcd.jetcd.KV;
import io.etcd.jetcd.op.Cmp;
import io.etcd.jetcd.op.CmpTarget;
import io.etcd.jetcd.op.Op;
import io.etcd.jetcd.options.GetOption;
import io.etcd.jetcd.options.LeaseOption;
import io.etcd.jetcd.options.PutOption;
import io.etcd.jetcd.options.WatchOption;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;

/** Runs one check of jetcd. Its arguments are the store's URL and the check's name. */
public class JetcdChecks {
  /** Only ends a hung check. */
  private static final int PATIENCE_SECONDS = 60;

  private final Client client;
  private final KV kv;
  private final ByteSequence key;

  private JetcdChecks(Client client, String name) {
    this.client = client;
    this.kv = client.getKVClient();
    this.key = bytes("/" + name);
  }

  public static void main(String[] args) {
    // Exits by force, since jetcd's threads may outlive the client.
    try (Client client = Client.builder().endpoints(args[0]).build()) {
      JetcdChecks.class.getDeclaredMethod(args[1]).invoke(new JetcdChecks(client, args[1]));
    } catch (Exception failure) {
      failure.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }

  void keys() throws Exception {
    long first = await(kv.put(key, bytes("one"))).getHeader().getRevision();
    var second = await(kv.put(key, bytes("two"), PutOption.builder().withPrevKV().build()));
    expect(bytes("one"), second.getPrevKv().getValue());
    expect(List.of("one"), values(GetOption.builder().withRevision(first).build()));
    await(kv.put(key.concat(bytes("/below")), bytes("three")));
    expect(List.of("two", "three"), values(GetOption.builder().isPrefix(true).build()));
    expect(1L, await(kv.delete(key)).getDeleted());
    expect(List.of(), values(GetOption.DEFAULT));
  }

  void transactions() throws Exception {
    for (String value : List.of("first", "second")) {
      var isAbsent = new Cmp(key, Cmp.Op.EQUAL, CmpTarget.version(0));
      var create = kv.txn().If(isAbsent).Then(Op.put(key, bytes(value), PutOption.DEFAULT));
      expect(value.equals("first"), await(create.commit()).isSucceeded());
    }
    expect(List.of("first"), values(GetOption.DEFAULT));
  }

  void watches() throws Exception {
    var seen = new LinkedBlockingQueue<String>();
    long from = await(kv.put(key, bytes("past"))).getHeader().getRevision();
    var options = WatchOption.builder().withRevision(from).build();
    try (var watcher = client.getWatchClient().watch(key, options, response -> {
      for (var event : response.getEvents()) {
        seen.add(event.getEventType() + " " + event.getKeyValue().getValue().toString(UTF_8));
      }
    })) {
      expect("PUT past", seen.poll(PATIENCE_SECONDS, SECONDS));
      await(kv.put(key, bytes("present")));
      await(kv.delete(key));
      expect("PUT present", seen.poll(PATIENCE_SECONDS, SECONDS));
      expect("DELETE ", seen.poll(PATIENCE_SECONDS, SECONDS));
    }
  }

  void leases() throws Exception {
    var leases = client.getLeaseClient();
    long lease = newLease();
    await(kv.put(key, bytes("held"), PutOption.builder().withLeaseId(lease).build()));
    expect(600L, await(leases.keepAliveOnce(lease)).getTTL());
    expect(List.of(key), await(leases.timeToLive(lease, LeaseOption.builder().withAttachedKeys().build())).getKeys());
    await(leases.revoke(lease));
    expect(List.of(), values(GetOption.DEFAULT));
  }

  void locks() throws Exception {
    var locks = client.getLockClient();
    var held = await(locks.lock(key, newLease()));
    var next = locks.lock(key, newLease());
    expectWaiting(next);
    await(locks.unlock(held.getKey()));
    var nextKey = await(next).getKey();
    expect(nextKey, await(kv.get(key, GetOption.builder().isPrefix(true).build())).getKvs().get(0).getKey());
  }

  void elections() throws Exception {
    var elections = client.getElectionClient();
    var first = await(elections.campaign(key, newLease(), bytes("first"))).getLeader();
    var second = elections.campaign(key, newLease(), bytes("second"));
    expectWaiting(second);
    await(elections.proclaim(first, bytes("still first")));
    expect(bytes("still first"), await(elections.leader(key)).getKv().getValue());
    await(elections.resign(first));
    await(second);
    expect(bytes("second"), await(elections.leader(key)).getKv().getValue());
  }

  void members() throws Exception {
    var members = await(client.getClusterClient().listMember()).getMembers();
    String url = members.get(0).getClientURIs().get(0).toString();
    long leader = await(client.getMaintenanceClient().statusMember(url)).getLeader();
    expect(1L, members.stream().filter(member -> member.getId() == leader).count());
  }

  /** Checks that a second contender has joined the queue, and has not been let through. */
  private void expectWaiting(Future<?> contender) throws Exception {
    while (values(GetOption.builder().isPrefix(true).build()).size() < 2 && !contender.isDone()) Thread.sleep(20);
    Thread.sleep(1000);
    expect(false, contender.isDone());
  }

  private long newLease() throws Exception {
    return await(client.getLeaseClient().grant(600)).getID();
  }

  private List<String> values(GetOption options) throws Exception {
    return await(kv.get(key, options)).getKvs().stream().map(entry -> entry.getValue().toString(UTF_8)).toList();
  }

  private static ByteSequence bytes(String text) {
    return ByteSequence.from(text, UTF_8);
  }

  private static <T> T await(Future<T> answer) throws Exception {
    return answer.get(PATIENCE_SECONDS, SECONDS);
  }

  private static void expect(Object expected, Object actual) {
    if (!Objects.equals(expected, actual)) throw new AssertionError("expected " + expected + ", got " + actual);
  }
}
