use crate::http::*;

#[wicket_timeout::test]
async fn every_described_operation_is_served_and_every_api_route_is_described() {
    let portal = Portal::new().await;
    let description = portal.call("GET", "/openapi.json").send().await.expect(200).json;
    let paths = description["paths"].as_object().unwrap();
    for (path, operations) in paths {
        for method in operations.as_object().unwrap().keys().filter(|key| *key != "parameters") {
            let reply = portal.call(&method.to_uppercase(), &path.replace(['{', '}'], "")).send().await;
            assert!(reply.status != 405 && !reply.text.contains("nothing at this address"), "{method} {path}");
        }
    }
    let routes = include_str!("../../src/api/mod.rs").split('"').skip(1).filter(|text| text.starts_with('/'));
    assert_eq!(routes.filter(|route| !paths.contains_key(*route)).collect::<Vec<_>>(), [""; 0]);
}
