#[wicket_timeout::test(0)]
#[should_panic(expected = "did not finish in 0 s")]
async fn a_test_that_hangs_fails() {
    std::future::pending::<()>().await;
}

#[wicket_timeout::test]
#[should_panic(expected = "from the body")]
async fn the_body_runs() {
    tokio::task::yield_now().await;
    panic!("from the body");
}
