/**
 * Until the returned function is called, a connection to anything but 127.0.0.1 fails before any name is looked up, and
 * `onAttempt` hears of it. It uses nothing around it, so that a child process can be given its source.
 */
export function loopbackOnly(onAttempt: (host: string) => void): () => void {
  const { prototype } = process.getBuiltinModule("net").Socket;
  const { connect } = prototype;
  prototype.connect = function (this: typeof prototype, ...args: unknown[]) {
    const [first, second] = args.flat();
    const host = String(typeof first === "object" ? Object(first).host : second);
    if (host === "127.0.0.1") return Reflect.apply(connect, this, args);
    onAttempt(host);
    throw new Error(`This test may reach only 127.0.0.1, and not ${host}.`);
  };
  return () => {
    prototype.connect = connect;
  };
}
