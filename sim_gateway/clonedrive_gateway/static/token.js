// The token box. A right token is kept for this tab, and a wrong one is called wrong.

import { onServices, refresh, token, tokenRefusal } from "./gateway.js";
import { $, showText } from "./page.js";

$("token").value = sessionStorage.getItem("token") ?? "";
$("token").oninput = refresh;

onServices((services) => {
  $("token-box").hidden = !services?.has_token;
  showText("read-only", services?.needs_token && !services.has_token ? tokenRefusal() : "");
  if (!services?.has_token) return;
  showText("token-error", token() && services.token_is_lacking ? "This token is wrong." : "");
  sessionStorage.setItem("token", services.token_is_lacking ? "" : token());
});
