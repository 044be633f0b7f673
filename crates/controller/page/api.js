// The controller's API. The token is kept for this tab alone.

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.cause);
    Object.assign(this, { status, problem });
  }
}

export const setToken = (token) =>
  sessionStorage.setItem("token", token.trim().replace(/[^!-~]/g, "?"));

export const hasToken = () => Boolean(sessionStorage.getItem("token"));

async function send(method, path, body, signal) {
  const headers = { authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const response = await fetch(`api/v1${path}`, {
    method,
    headers,
    body: JSON.stringify(body),
    signal,
  });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).error);
  return response;
}

export async function call(method, path, body) {
  const response = await send(
    method,
    path,
    body,
    AbortSignal.timeout(method === "GET" ? 5000 : 60000),
  );
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call("GET", path);

/** Gives `take` every event after the one with this id, until the stream ends. EventSource cannot send a token. */
export async function follow(after, take) {
  const response = await send("GET", `/events?after=${after}`);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", piece; !(piece = await reader.read()).done;) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) take(JSON.parse(line.slice(5)));
  }
}
