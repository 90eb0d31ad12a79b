// Gain, frequency and saving samples, which only `monitor --control` offers.

const TOKEN_KEY = "commensal token";
const CONTROL_TIMEOUT_MS = 150e3;

/** What a browser keeps for this page. It may refuse to keep anything. */
function remembered(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key);
  } catch {
    return value ?? null;
  }
}

class Controls {
  constructor() {
    this.token = el("input", { type: "password", autocomplete: "off", size: 24 });
    this.token.value = remembered("sessionStorage", TOKEN_KEY) ?? "";
    const onsubmit = (event) => event.preventDefault();
    this.tokenField = el("form", { onsubmit }, el("label", {}, "Token", this.token));
    this.gains = [];
    this.gainFields = el("span", { class: "fields" });
    this.frequency = this.field("decimal", 8);
    this.outcome = el("p", { class: "outcome", "aria-live": "polite" });
    const gain = () => ({ gain: this.gains.map((input) => this.typed(input)) });
    const frequency = () => ({ frequency: this.typed(this.frequency).replace(/\d$/, "$&M") });
    this.gainForm = this.form("Set gain", gain, this.gainFields);
    this.forms = el(
      "fieldset",
      {},
      this.tokenField,
      this.gainForm,
      this.form("Tune", frequency, el("label", {}, "Frequency (MHz)", this.frequency)),
      this.form("Save the last 30 s", () => ({ save: true })),
    );
    this.root = el("section", { class: "panel controls", hidden: "" }, this.forms, this.outcome);
    addEventListener("hashchange", () => this.takeToken());
    this.takeToken();
  }

  /** Move a token out of the address, which is copied and shared. */
  takeToken() {
    const [, token] = location.hash.match(/^#token=(.+)/) ?? [];
    if (token) {
      this.token.value = remembered("sessionStorage", TOKEN_KEY, token);
      history.replaceState(null, "", location.pathname + location.search);
    }
    this.tokenField.hidden = Boolean(this.token.value);
  }

  /** An input that follows the receiver until somebody types in it. */
  field(inputmode, size) {
    const input = el("input", { inputmode, size, autocomplete: "off" });
    input.addEventListener("input", () => (input.edited = true));
    return input;
  }

  /** Many a phone's keypad has a comma for its decimal mark. */
  typed(input) {
    return input.value.trim().replace(",", ".");
  }

  form(title, request, ...fields) {
    const onsubmit = (event) => {
      event.preventDefault();
      this.send(request(), event.target);
    };
    return el("form", { onsubmit }, fields, el("button", {}, title));
  }

  show({ control, channels = [], frequency_hz: hz }) {
    this.root.hidden = !control;
    if (!channels.length) return;
    if (channels.length !== this.gains.length) {
      this.gains = channels.map(() => this.field("text", 5));
      this.gainFields.replaceChildren(
        ...this.gains.map((input, i) => el("label", {}, `Gain ${i} (dB)`, input)),
      );
    }
    this.gainForm.hidden = channels[0].gain_db == null;
    const follow = (input, value) => {
      if (!input.edited && input !== document.activeElement) input.value = value ?? "";
    };
    channels.forEach(({ gain_db }, i) => follow(this.gains[i], gain_db));
    follow(this.frequency, hz && brief(hz / 1e6, 10));
  }

  tell(tone, text) {
    this.outcome.className = `outcome ${tone}`;
    fill(this.outcome, prose(text));
  }

  async send(request, form) {
    const token = this.token.value.trim();
    if (!/^[!-~]+$/.test(token))
      return this.tell("bad", "Not done: give the token that `monitor` printed.");
    this.forms.disabled = true;
    this.tell("", "Waiting for the receiver…");
    try {
      const response = await fetch("api/control", {
        method: "POST",
        headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
        body: JSON.stringify(request),
        signal: AbortSignal.timeout(CONTROL_TIMEOUT_MS),
      });
      const { done, error } = await response.json();
      this.tell(done ? "good" : "bad", done ?? `Not done: ${error}.`);
      this.tokenField.hidden = response.status !== 401;
      remembered("sessionStorage", TOKEN_KEY, this.tokenField.hidden ? token : "");
      if (done) for (const input of form.elements) input.edited = false;
    } catch {
      this.tell("bad", "No answer from the server. The meters will show whether it was done.");
    }
    this.forms.disabled = false;
  }
}
