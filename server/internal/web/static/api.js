// The Connect protocol, in JSON: https://connectrpc.com/docs/protocol

const service = 'mpte.v1.ControllerService/';
const endOfStream = 2;

export class CallError extends Error {
  constructor({code, message}) {
    super(message || code);
    this.code = code;
  }
}

export const signedIn = () => sessionStorage.getItem('token') !== null;
export const signIn = (token) => sessionStorage.setItem('token', token);
export const signOut = () => sessionStorage.removeItem('token');

async function send(path, type, body) {
  const headers = {'Content-Type': type};
  if (signedIn()) headers.Authorization = `Bearer ${sessionStorage.getItem('token')}`;
  const response = await fetch(path, {method: 'POST', headers, body}).catch(() => {
    throw new CallError({code: 'unavailable', message: 'The controller does not answer.'});
  });
  if (response.ok) return response;
  const text = await response.text();
  const isJSON = response.headers.get('Content-Type')?.startsWith('application/json');
  throw new CallError(isJSON ? JSON.parse(text) : {code: response.status === 401 ? 'unauthenticated' : 'unknown', message: text.trim()});
}

const post = async (path, request) => (await send(path, 'application/json', JSON.stringify(request))).json();

export const call = (method, request = {}) => post(service + method, request);
export const helper = (name, request) => post(`page/${name}`, request);

// stream yields the messages of a server stream, each of which follows a byte of flags and four of length.
export async function* stream(method, request) {
  const payload = new TextEncoder().encode(JSON.stringify(request));
  const prefix = new DataView(new ArrayBuffer(5));
  prefix.setUint32(1, payload.length);
  const reader = (await send(service + method, 'application/connect+json', joined(new Uint8Array(prefix.buffer), payload))).body.getReader();
  let pending = new Uint8Array();
  const take = async (length) => {
    while (pending.length < length) {
      const {value} = await reader.read().catch(() => ({}));
      if (!value) throw new CallError({code: 'unavailable', message: 'The controller closed the connection.'});
      pending = joined(pending, value);
    }
    const taken = pending.slice(0, length);
    pending = pending.subarray(length);
    return taken;
  };
  for (;;) {
    const head = new DataView((await take(5)).buffer);
    const message = JSON.parse(new TextDecoder().decode(await take(head.getUint32(1))));
    if (head.getUint8(0) & endOfStream) {
      if (message.error) throw new CallError(message.error);
      return;
    }
    yield message;
  }
}

function joined(a, b) {
  const both = new Uint8Array(a.length + b.length);
  both.set(a);
  both.set(b, a.length);
  return both;
}
